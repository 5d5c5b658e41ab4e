"""The formats of workbooks: xlsx, xls and ods."""
