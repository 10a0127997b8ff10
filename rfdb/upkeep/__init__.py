"""Looking after an archive: schedules, reviews, checks, provenance and backups."""
