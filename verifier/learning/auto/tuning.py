"""The numbers of `auto` that no theory gives, by the job that they serve.

Each class names the benchmark on which its values were chosen by trial. `python -m benchmarks.ablation` switches each
heuristic off in turn, and shows what it buys. A change here needs a higher `Auto.revision`.
"""


class Batching:
    """How a batch is shared out. Chosen on benchmarks.learning and benchmarks.rare_classes."""

    pool = 2_048
    """Points of the box that stand for all of it in one round. More cost time, and fewer miss thin regions."""
    most_exploring = 0.4
    """Of each batch. More is wasted, and less misses islands."""
    settled = 1e-3
    """Past that share, exploring goes on only if the boundary gains less than this part of what a gap would."""
    discount_with_parts = 20.0
    """Divides a gap's gain when parts are modelled, as their margins show what lies between the queries."""
    rare = 0.01
    """A class is rare while it is predicted on less than this share of the box, where the pool all but misses it."""
    rare_centres = 32
    """The queries of a rare class round which candidates are drawn in place of the pool."""
    mapped = 0.05
    """A rare class is mapped once the expected error is under this share of its size. Exploring more from then on
    finds further islands of it."""
    while_unmapped, once_mapped, while_common = (0.6, 0.1), (0.4, 0.4), (0.1, 0.1)
    """By what is known of the rarer class: the share of a batch that searches, and the least that explores."""
    settling_in, patience = 30, 20
    """Until the rarer class is found, the search shrinks once the robustness has not fallen for `patience` queries.
    The first `settling_in` queries do not count."""
    least_searching, most_searching = ((3, 7), (0.1, 0.5)), ((3, 4), (0.5, 1.0))
    """Its share then, at two counts of parameters. The more there are, the less filling gaps is worth."""


class Exploring:
    """Which gaps between queries matter. Chosen on islands and pieces of benchmarks.learning."""

    shortlist = 96
    """The widest gaps, whose gains are worked out in full."""
    island_chance = 0.1
    """That a gap hides a region of the other class. It puts gaps and boundary on one scale."""
    unsafe_side = 0.4
    """The weight of a gap on the side predicted unsafe, where a miss only wastes safe points."""
    components_pool, most_components, components_power = 1_024, 4, 1.5
    """Where one class has been found in several connected components, a gap in the other counts for more: by this power
    of their number."""
    neighbours, smallest_component = 8, 3
    """Each point of the pool is joined to so many of the nearest. A component of fewer points is a speck."""


class Boundary:
    """The look-ahead. Chosen on benchmarks.learning."""

    targets, most_targets = 300, 1_000
    """The points that stand for the expected error: at least twice the batch. The cost grows with their square."""
    least_doubt = 40.0
    """The rim of doubt is widened until it holds this many points of the pool."""
    longest_move = 0.1
    """Of one Newton step towards the boundary, in the unit cube."""
    jitter = 0.03
    """The part of a label's variance that no other label explains. It keeps a batch from heaping up."""
    least_stake = 0.01
    """A part offers no candidates if its expected error is under this share of the greatest."""


class Searching:
    """The search for a rare class. Chosen on benchmarks.falsification and benchmarks.rare_classes."""

    fewest_values = 6
    """Below this many, a robustness shows no slope."""
    lowest, others = 100, 300
    """The surrogate rests on the queries nearest to 0, and on a spread of the rest. This bounds its cost."""
    quantile = 0.2
    """Of the robustness, at which its scale turns from linear to logarithmic: low, as the low values matter."""
    largest = 12.0
    """On that scale. Infinite values are drawn in to here."""
    steps, steps_once_found, well_found = 12, 2, 12
    """Of the optimiser in each round, until the rarer class has `well_found` queries, and after that."""
    no_skill, full_skill = 0.4, 0.8
    """Rank correlations of leave-one-out predictions. Tuning flatters them: a few dozen random values reach 0.5."""
    progress = 0.1
    """The share by which the robustness must fall for that to count as progress."""
    from_pool, starts, guides, cloud = 192, 6, 12, 32
    """The first candidates: hopeful points of the pool, and a `cloud` round each of the lowest `starts` queries. The
    lowest `guides` give the directions of differential evolution."""
    generations, generations_once_common, parents, children = 4, 1, 6, 16
    """Each generation gives the best `parents` of every criterion so many `children`."""
    least_depth = 1e-3
    """An improvement counts as a share of the depth left above 0, which is taken to be at least this."""
    boldness = 4.0
    """Widens the doubt when following a thin set. The model closes a bent valley off just past its last query."""
    most_basins, basins_tried = 6, 24
    """Basins that are searched, and the local minima that are looked at to find them."""
    ridge_probes = (0.15, 0.5, 0.85)
    """Where the hill-valley test looks for a ridge, on the way between two points."""
    basin_reach, lowest_ridge = 1.5, 0.02
    """A basin ends so many kernel lengths from its minimum, or at a ridge of this share of its depth."""


class SignalSearching:
    """The search for a first violation among input signals. Chosen on benchmarks.signals."""

    parents, random = 200, 400
    """The candidates of a round are the offspring of so many draws from the low queries, and so many new signals."""
    elitism = 0.45
    """The share of the draws that take the lowest query, and of the rest that take the next, and so on."""
    unscreened, unscreened_if_flat = 0.1, 0.5
    """Of each batch, the share of random signals that are asked whatever the model thinks, or where there is none."""
    width, steps = 0.1, 3
    """The unit of the model's lengths, for each root of the number of inputs; and the optimiser's steps in a round."""


class Svm:
    """The SVM from which the classifier starts. Chosen on benchmarks.learning."""

    steps = 12
    """Of Newton's method. An SVM that only starts expectation propagation need not have converged."""
    least_slack, slack_per_flip = 1e-7, 5.0
    """It fits every label, unless some are being flipped."""
    off_support = 0.1
    """How firmly the start holds a point that is no support vector, beside one that is."""


class Flips:
    """Labels that are wrong at random. Chosen on flipped and often_flipped of benchmarks.learning."""

    rates = (0.0, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.2, 0.25, 0.3)
    """The shares of wrong labels that are weighed against each other."""
    neighbours, suspect, suspects = 3, 0.5, 2
    """Flips are suspected if `suspects` labels differ from all their neighbours, and from the other points' prediction
    by `suspect` standard deviations."""
    surprise = 2.0
    """In standard deviations. While a robustness has weight, it takes `suspects` such labels to suspect flips."""
    growth = 1.25
    """The suspicion is followed up each time that the labels have grown by this factor."""
    trial_rate, trial_steps, evidence = 0.15, 4, 4.0
    """A second fit starts from this rate. It takes over if its log marginal likelihood is higher by `evidence`."""
    least_kept = 0.2
    """Of each class that this fit must believe. To put a whole class down to flips would explain a region away."""
    recheck_step, recent = 0.02, 500
    """A point is asked this far beside each of the `recent` unsafe labels that was overruled: it may be an island."""


class Blending:
    """The regression on the robustness, and its weight. Chosen on benchmarks.learning."""

    fewest_values = 10
    """Below this many, no regression is tried."""
    quantile = 0.7
    """Of the early values, at which their scale turns from linear to logarithmic."""
    largest = 8.0
    """On that scale. A larger value is a divergence, and only its label counts."""
    far_power = 3
    """A value's noise variance grows with this power of its size, so that the fit is closest near 0."""
    sweeps = 3
    """That add the labels to the values. Three times as many if some labels have no value."""
    retry_growth = 1.08
    """A regression without weight is tried again once the labels have grown by this factor, which halves the work."""


class Ridges:
    """Oblique directions among many inputs. Chosen on the wide problems of benchmarks.learning."""

    growth = 1.2
    """The number of ridges is chosen anew each time that the labels have grown by this factor."""
    warm_steps = 12
    """The optimiser takes at least so many steps in a round that has ridges."""


class Parts:
    """The models of a requirement's parts. Chosen on cl_mrac and cl_mrac_saturated of benchmarks.traces."""

    most = 10
    """That get a model. Each costs about as much as the whole."""
    fewest_violations = 3
    """A single margin is learned apart from the crashes once there are so many of them, and of its own violations."""
    close = 0.5
    """A part that was never violated gets one if its margin came this near to 0, on its own scale."""
    diverged = 5.0
    """A margin this far below 0 on that scale, 74 times its usual size, makes a query's other margins meaningless."""
    allowance, lenience = 1.25, 5.0
    """A part keeps its model unless its log loss exceeds the whole's by this factor, plus this much."""


class Regions:
    """Separate unsafe regions, learned as parts. Chosen on hartmann and two_modes of benchmarks.rare_classes."""

    pool, rare = 1_024, 0.03
    """It is done only while less than `rare` of the pool is predicted unsafe. Larger regions get queries enough."""
    ridge = 2.0
    """Two violations lie apart if the map is this many standard deviations sure of safe ground between them."""
    most_queries = 1_000
    """The cost grows with their square."""


class Effort:
    """What a round may cost. Chosen on benchmarks.learner_speed, for under a second a round up to 500 labels."""

    steps_per_doubling, fewest_steps, most_steps = 40, 2, 12
    """Of the optimiser, by the share of the labels that is new since it last ran."""
    most_exact = 500
    """Up to this many labels, every round has an exact fit, and tunes the kernels."""
    tuning_growth = 1.4
    """Beyond that, they are tuned each time that the labels have grown by this factor."""
    tuned_per_input, most_tuned = 400, 1_500
    """With more labels than either, the kernels stay as they are."""
    quick, sample = 400, 1_000
    """A first fit to over `quick` labels starts from a third of them. Beyond `sample`, tuning takes fewer steps."""
    longest_leap = 4
    """A sparse fit starts from a model of at least a quarter of its labels."""
    most_centres, most_rows = 1_400, 12_000
    """Of a sparse fit. They bound its time and its memory."""
    update_growth, update_centres = 0.08, 0.2
    """Updates stand in for a fit until the labels have grown by this share, or by this share of the centres."""
    update_surprise = 3.0
    """A label this many standard deviations from its prediction calls for a new fit."""
    update_sweeps = 4
    """Of expectation propagation, over the new labels alone."""


class Sparse:
    """The sparse fit. Chosen on the runs of 20,000 labels of benchmarks.learner_speed."""

    blocks, choice = 12, 3
    """The centres are chosen in so many blocks, each from `choice` times as many candidates."""
    expressed = 0.02
    """No more are needed once what they miss at each point is under this share of its tolerance."""
    slack = 0.05
    """That tolerance grows by this share of a point's distance from the boundary."""
    blur = 0.1
    """Values get this share of their size as noise, so that the centres are spent on the boundary."""
    surest = 3.0
    """The first sweep takes no label for surer than this many standard deviations."""
    fewest_sweeps, most_sweeps, work = 3, 6, 6e10
    """As many sweeps as fit into `work` multiplications."""
    noise_steps = (-0.7, -0.3, 0.0, 0.3, 0.7)
    """The changes in the logarithm of the noise that each sweep tries."""
