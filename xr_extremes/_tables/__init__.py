"""Reading CSV, text and Excel tables as CF station Datasets."""
