import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: [".venv*/"] },
  {
    files: ["consumers/display/page/*.js"],
    languageOptions: { globals: { ...globals.browser, uPlot: "readonly" } },
    rules: {
      ...js.configs.recommended.rules,
      eqeqeq: ["error", "always", { null: "ignore" }],
      "no-var": "error",
      "prefer-const": "error",
      "no-restricted-properties": ["error", { property: "innerHTML", message: "Text from a radar must stay text." }],
    },
  },
];
