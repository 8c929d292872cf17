"""How well models trained on the labels trade. Start it with `make study`."""
