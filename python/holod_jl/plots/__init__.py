"""Pictures of plain arrays. Importing this package loads no Matplotlib."""
