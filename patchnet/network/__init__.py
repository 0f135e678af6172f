"""`Network`, and building its layers from commuting, travel, contacts, geography and strata."""
