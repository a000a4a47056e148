"""What users give: checks of single values, types, and records that survive JSON. Private."""
