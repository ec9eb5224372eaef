"""The files of a report: tables, figures and the page that holds them."""
