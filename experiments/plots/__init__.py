"""Pictures. A run's plots are `Plot` records, which are drawn into files or in the report."""
