"""The user's table in; checked columns, complete rows and their roles out."""
