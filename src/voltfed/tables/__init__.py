"""Any table as people save it: text, dialects, headers, units and times."""
