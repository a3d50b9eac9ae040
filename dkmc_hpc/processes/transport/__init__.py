"""One charge or exciton spreading through a solid."""
