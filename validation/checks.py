"""Every check, in the order of the page. Each takes `quick` and gives a table."""

from validation import beam_filling, cleaning, impairments, laws, phase, planning, uncertainty, wsr57

CHECKS = (
    uncertainty.stated_against_seen,
    uncertainty.worked_example,
    laws.uniform_rain,
    laws.gradient_bias,
    laws.drop_size_gradients,
    wsr57.variance_budget,
    wsr57.fixed_point,
    planning.smoothing,
    planning.radar_equation,
    planning.recommendations,
    beam_filling.index_skill,
    cleaning.clutter_suppression,
    cleaning.weather_under_clutter,
    cleaning.noise,
    cleaning.interference,
    impairments.wrong_and_unflagged,
    phase.kdp,
    phase.pulse_schemes,
)
