"""Tables, files, reports and plots, made from plain records. Nothing here knows a class of result."""
