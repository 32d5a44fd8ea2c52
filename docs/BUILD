exports_files(["httpd.md"])
