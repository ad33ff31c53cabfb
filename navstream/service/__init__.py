"""The running programs: sources, links, agent, daemon and demo."""
