"""The built-in job kinds: where the science meets the database."""
