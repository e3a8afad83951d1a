"""Arrays in the files that NumPy, MATLAB and SigMF tools save. docs/files.md lists the forms."""
