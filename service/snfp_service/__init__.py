"""The server behind `snfp serve`. Its routes and settings are public; its Python is not."""
