"""The chapters as dated data: products, calendar, sessions and listing cycles."""
