"""``highd r157``: the scenarios and reference drivers of UN Regulation 157."""
