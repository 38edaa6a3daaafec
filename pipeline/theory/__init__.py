"""The formulas behind the stages and behind `design`. Public as `pulsewise.theory`."""
