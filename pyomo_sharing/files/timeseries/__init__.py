"""The one reader of time series, for case folders and meter exports: stamps, zones and periods."""
