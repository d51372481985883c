"""The deaths that have occurred and are not yet reported. One model lies behind every figure:

    reported(day) ~ Poisson(normal(day) × level(week) × ρ(days from then to the extract))

The files follow its terms, in this order.

    late_reports, comparison    what successive extracts show of the delay
    reported_share              ρ
    delay_fit, backlogs,
    learned_delay               ρ as learned from those late reports
    obnr_delay                  ρ as the OBNR models fit it to one extract
    population_file, population a population's level, and the portfolio's sensitivity to it
    normal_deaths               normal, and the shocks that are left out of it
    scenarios                   the priors for level and for ρ
    posterior, plausibility     level and ρ, given the reported deaths
    delay                       the one ρ that the rest of the pipeline uses
    completion                  unreported(day) ~ Poisson(normal × level × (1 − ρ))
    consequences, excess,
    against_population,
    backtest                    what follows from those deaths, and how earlier estimates turned out
    methods                     all of this, by each method that the data allow
"""
