exports_files(["setup"])
