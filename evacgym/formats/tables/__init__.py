"""Edge lists in CSV, TSV and xlsx, and what the headings and cells of any table mean."""
