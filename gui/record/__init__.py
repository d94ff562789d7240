"""The record view: a whole recording at once, with cursors. `page.RecordPage` shows it."""
