exports_files(["ukthreads.py"])
