"""Files as people save them: tables, time series, CSV, workbooks and case folders."""
