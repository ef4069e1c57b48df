"""The record as events with years, and records like it that are simulated from a fit."""
