"""The one reader: any ordinary data file in, typed columns out."""
