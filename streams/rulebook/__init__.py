"""The chapters as dated data: products, calendar, sessions and listing cycles.

Start with `book`, a whole rulebook, and the TOML files in `data` that `loader` reads into it. `products`
has the terms. `calendar` and `listing` say which days, hours and chains trade.
"""
