"""A document as a page, in Word, as a workbook, or as files of its pictures."""
