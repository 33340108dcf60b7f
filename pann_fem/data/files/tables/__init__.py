"""From a text file or a workbook to tables of numbers, with their headers and units."""
