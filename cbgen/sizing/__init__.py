"""From a converter to the planner's specification."""
