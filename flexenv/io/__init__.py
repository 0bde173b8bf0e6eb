"""Reading and writing files: scenarios, spreadsheets and text."""
