"""Value at risk and its backtests, for any model that forecasts one period ahead."""
