"""The k-center core: algorithm F (section 6 of the paper) on the summary's points."""
