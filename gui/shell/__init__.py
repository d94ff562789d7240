"""The window about the editor, the views and the record's page."""
