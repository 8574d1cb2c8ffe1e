"""What every method shares: studies, reading, storage, building, exhibits and reports."""
