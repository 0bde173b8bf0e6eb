"""Forecast many short, noisy series at once, for `flexenv fit --recent`."""
