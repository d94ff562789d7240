"""The flow being edited, as text and as a graph, and the widgets that edit it."""
