"""What a report explains to a reader who has not seen the manual."""

from jaxcap.output.document import THIN

TERMS = {
    "N": "The number of animals, caught or not. For a removal, the number there before the first pass.",
    "Catchability": "How easily an animal is caught.",
    "Chance": "The chance that an animal is caught in one pass or on one occasion, averaged over the study.",
    "CV": "The coefficient of variation of catchability: how much animals differ in it. At 0 they are alike, "
    "at 0.3 they differ somewhat, and at 0.8 some are many times as easy to catch as others.",
    "s.e.": "The standard error: how far an estimate typically moves by chance, from one study to the next.",
    "Formula s.e.": "The standard error by the method's own formula, and not by the bootstrap.",
    "Failed": "How many of the bootstrap's simulated studies gave no estimate.",
    "Support": "In a table over time, the number of recaptures behind an estimate, with the nearer ones "
    f"counting more. Under {THIN}, expect errors of 40% or more.",
    "Window": "How many occasions on each side of a time go into its estimate.",
    "Survival": "The share of the animals that are alive, and still there, at the next occasion.",
    "Recruits": "The animals that are born or arrive before the next occasion.",
    "Leave": "The chance that an animal which is present is away, for the time being, in the next period.",
    "Stay away": "The chance that an animal which is away is still away in the next period.",
    "Coefficient": "The change in a rate's logit, the log of its odds, for each unit of a term. For a "
    "density or a distance, it is the change in its log.",
    "Sigma": "How much the sites differ in catchability, as a standard deviation of its logit. At 0.5, a "
    "typical chance of 0.5 runs from about 0.27 to 0.73 among the sites.",
    "g0": "The chance that an animal is caught on one occasion in a trap at the centre of its range. With "
    "the curve hazard_halfnormal, it is the mean number of visits to that trap.",
    "sigma": "How far animals range. With a half-normal curve, 95% of their time is spent within 2.45 times "
    "this of their centre.",
    "Effective area": "The area that holds as many animals as were caught.",
    "Mask": "The cells of the map in which an animal's range may be centred.",
    "Dispersion": "How much the sites differ in density, beyond chance: the square of its CV.",
    "AICc": "A score of how well a model fits, with a penalty for each of the K things that it estimates. "
    "Lower is better. Delta is the gap from the best, and the weight is the model's share of the support.",
    "QAICc": "AICc, for data that vary more than the model allows. c-hat says how many times as much.",
    "3.SR": "A test of whether newly marked animals are seen again as often as others. 3.Sm asks when.",
    "2.CT": "A test of whether being caught changes the chance of capture next time. 2.CL asks of later.",
    "P": "The chance of data so far from the model, if the model were true. Under 0.05 speaks against it.",
    "AIC": (
        "A score of how well a model fits, with a penalty for each thing that it estimates. Lower is better."
    ),
}

# In another case these are other words.
CASE_MATTERS = {"N", "P", "Support", "Leave", "Stay away", "Sigma", "sigma"}

CAPTIONS = {
    "map": "The map is to scale, and the mask is shaded. A line joins each capture of an animal to its next.",
    "detection": "How the chance of capture falls with distance, for an animal not yet caught.",
    "catch": (
        "The catch falls as animals are removed. Where it would reach zero is the number there at first."
    ),
    "frequencies": "How often the animals were caught. Many caught just once suggest many never caught.",
    "occasions": "The new and the marked animals caught on each occasion.",
    "added": "If the estimate is still rising at the last occasion, some animals are nearly uncatchable, and "
    "every estimate is too low.",
    "estimates": "Each method's estimate and interval. They differ because they assume different things.",
    "bootstrap": "The estimates from simulated repeats of the study. Their spread gives the interval.",
    "sensitivity": "The estimate, if it were known how much the animals differ. As a rule, the "
    "more they differ, the more were missed.",
    "sites": "Each site's estimate and interval.",
    "density": "The number of animals for each unit of area, with its interval.",
    "biomass": "The weight of all the animals, caught or not, with its interval.",
    "totals": "The sum over each group of sites, with its interval.",
    "change": "Each point is one year's index, and the line is the fitted change. The scale is logarithmic.",
    "weights": "Animals that were only measured get their weight from the line.",
    "precision": "The typical interval in simulated surveys. Lower is more precise.",
    "power": "The share of simulated programmes whose interval shows a fall.",
    "curve": "The number of animals at each time. A pointwise band holds for each time alone.",
    "bands": "Each estimate, on its own scale. A pointwise band holds for each time or site alone.",
    "rates": "Each class's rate over the study, with its interval. Other covariates are at their means.",
    "survival": "The share that live on and stay, drawn at the start of each interval, with its interval.",
}
