"""The search for the mildest avoidable events that make an agent crash."""
