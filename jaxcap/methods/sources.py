"""The works that the methods cite."""

BECKER_1984 = (
    "Becker, N. G. (1984). Estimating population size from capture-recapture experiments in continuous time."
    " Australian Journal of Statistics 26: 1-7."
)
BECKER_HEYDE_1990 = (
    "Becker, N. G. and Heyde, C. C. (1990). Estimating population size from multiple recapture experiments. "
    "Stochastic Processes and their Applications 36: 77-83."
)
BURNHAM_OVERTON_1979 = (
    "Burnham, K. P. and Overton, W. S. (1979). Robust estimation of population size when capture "
    "probabilities vary among animals. Ecology 60: 927-936."
)
CARLE_STRUB_1978 = (
    "Carle, F. L. and Strub, M. R. (1978). A new method for estimating population size from removal data. "
    "Biometrics 34: 621-630."
)
BORCHERS_EFFORD_2008 = (
    "Borchers, D. L. and Efford, M. G. (2008). Spatially explicit maximum likelihood methods for "
    "capture-recapture studies. Biometrics 64: 377-385."
)
CHAO_1987 = (
    "Chao, A. (1987). Estimating the population size for capture-recapture data with unequal catchability. "
    "Biometrics 43: 783-791."
)
CHAO_CHANG_1999 = (
    "Chao, A. and Chang, S.-H. (1999). An estimating function approach to the inference of catch-effort "
    "models. Environmental and Ecological Statistics 6: 313-334."
)
CHAO_CHU_HSU_2000 = (
    "Chao, A., Chu, W. and Hsu, C.-H. (2000). Capture-recapture when time and behavioral response affect "
    "capture probabilities. Biometrics 56: 427-433."
)
CHAO_LEE_1993 = (
    "Chao, A. and Lee, S.-M. (1993). Estimating population size for continuous-time capture-recapture models"
    " via sample coverage. Biometrical Journal."
)
CHAO_2001 = (
    "Chao, A., Yip, P. S. F., Lee, S.-M. and Chu, W. (2001). Population size estimation based on estimating "
    "functions for closed capture-recapture models. Journal of Statistical Planning and Inference 92: "
    "213-232."
)
CHOQUET_2009 = (
    "Choquet, R., Lebreton, J.-D., Gimenez, O., Reboulet, A.-M. and Pradel, R. (2009). U-CARE: utilities for "
    "performing goodness of fit tests and manipulating capture-recapture data. Ecography 32: 1071-1074."
)
DELURY_1947 = "DeLury, D. B. (1947). On the estimation of biological populations. Biometrics 3: 145-167."
DORAZIO_2005 = (
    "Dorazio, R. M., Jelks, H. L. and Jordan, F. (2005). Improving removal-based estimates of abundance by "
    "sampling a population of spatially distinct subpopulations. Biometrics 61: 1093-1101."
)
GOULD_POLLOCK_1997 = (
    "Gould, W. R. and Pollock, K. H. (1997). Catch-effort maximum likelihood estimation of important "
    "population parameters. Canadian Journal of Fisheries and Aquatic Sciences 54: 890-897."
)
HUGGINS_1989 = (
    "Huggins, R. M. (1989). On the statistical analysis of capture experiments. Biometrika 76: 133-140."
)
HUGGINS_CHAO_2002 = (
    "Huggins, R. M. and Chao, A. (2002). Asymptotic properties of an optimal estimating function approach to"
    " the analysis of mark recapture data. Communications in Statistics - Theory and Methods 31: 575-595."
)
HUGGINS_2003 = (
    "Huggins, R., Yang, H.-C., Chao, A. and Yip, P. S. F. (2003). Population size estimation using local "
    "sample coverage for open populations. Journal of Statistical Planning and Inference 113: 699-714."
)
HUGGINS_YIP_1999 = (
    "Huggins, R. M. and Yip, P. S. F. (1999). Estimation of the size of an open population from "
    "capture-recapture data using weighted martingale methods. Biometrics 55: 387-395."
)
JAXCAP = "jaxcap. The default answer is its own method, and the manual gives the equations."
JOLLY_1965 = (
    "Jolly, G. M. (1965). Explicit estimates from capture-recapture data with both death and "
    "immigration-stochastic model. Biometrika 52: 225-247."
)
KENDALL_1997 = (
    "Kendall, W. L., Nichols, J. D. and Hines, J. E. (1997). Estimating temporary emigration using "
    "capture-recapture data with Pollock's robust design. Ecology 78: 563-578."
)
LEBRETON_1992 = (
    "Lebreton, J.-D., Burnham, K. P., Clobert, J. and Anderson, D. R. (1992). Modeling survival and testing "
    "biological hypotheses using marked animals: a unified approach with case studies. Ecological "
    "Monographs 62: 67-118."
)
LEE_CHAO_1994 = (
    "Lee, S.-M. and Chao, A. (1994). Estimating population size via sample coverage for closed "
    "capture-recapture models. Biometrics 50: 88-97."
)
LESLIE_DAVIS_1939 = (
    "Leslie, P. H. and Davis, D. H. S. (1939). An attempt to determine the absolute number of rats on a "
    "given area. Journal of Animal Ecology 8: 94-113."
)
MORAN_1951 = "Moran, P. A. P. (1951). A mathematical theory of animal trapping. Biometrika 38: 307-311."
OTIS_1978 = (
    "Otis, D. L., Burnham, K. P., White, G. C. and Anderson, D. R. (1978). Statistical inference from "
    "capture data on closed animal populations. Wildlife Monographs 62: 1-135."
)
PLEDGER_2000 = (
    "Pledger, S. (2000). Unified maximum likelihood estimates for closed capture-recapture models using "
    "mixtures. Biometrics 56: 434-442."
)
POLLOCK_OTTO_1983 = (
    "Pollock, K. H. and Otto, M. C. (1983). Robust estimation of population size in closed animal "
    "populations from capture-recapture experiments. Biometrics 39: 1035-1049."
)
RICKER_1958 = (
    "Ricker, W. E. (1958). Handbook of computations for biological statistics of fish populations. Bulletin "
    "of the Fisheries Research Board of Canada 119: 1-300."
)
RIVEST_2007 = (
    "Rivest, L.-P. and Baillargeon, S. (2007). Applications and extensions of Chao's moment estimator for "
    "the size of a closed population. Biometrics 63: 999-1006."
)
ROYLE_2004 = (
    "Royle, J. A. (2004). Generalized estimators of avian abundance from count survey data. Animal "
    "Biodiversity and Conservation 27: 375-386."
)
SCHNUTE_1983 = (
    "Schnute, J. (1983). A new approach to estimating populations by the removal method. Canadian Journal of"
    " Fisheries and Aquatic Sciences 40: 2153-2169."
)
SCHWARZ_ARNASON_1996 = (
    "Schwarz, C. J. and Arnason, A. N. (1996). A general methodology for the analysis of capture-recapture "
    "experiments in open populations. Biometrics 52: 860-873."
)
SEBER_1965 = "Seber, G. A. F. (1965). A note on the multiple-recapture census. Biometrika 52: 249-259."
SEBER_1982 = (
    "Seber, G. A. F. (1982). The Estimation of Animal Abundance and Related Parameters, 2nd edition. "
    "Griffin, London."
)
ZIPPIN_1956 = (
    "Zippin, C. (1956). An evaluation of the removal method of estimating animal populations. Biometrics 12:"
    " 163-189."
)
