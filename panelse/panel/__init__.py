"""The structure of a panel: entity and time, calendar periods, lags and group statistics."""
