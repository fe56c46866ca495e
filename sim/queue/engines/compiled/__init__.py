"""The compiled statement of the rules (`station`, `steps`), and the engine that runs ordinary paths with it."""
