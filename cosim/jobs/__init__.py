"""One module or package for each thing that users ask for. Their names would hide the public functions one level up."""
