"""The `snfp` command. Its flags are public; its Python is not."""
