"""From the ways in which people lay out a study, to a column for each test and one of counts."""
