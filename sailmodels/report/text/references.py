"""The works that a methods text may cite."""

REFERENCES = {
    "Bartlett et al. 2015": "Bartlett JW, Seaman SR, White IR, Carpenter JR. Multiple imputation of covariates by "
    "fully conditional specification: accommodating the substantive model. Stat Methods Med Res 2015;24:462-87.",
    "Belloni et al. 2014": "Belloni A, Chernozhukov V, Hansen C. Inference on treatment effects after selection among "
    "high-dimensional controls. Rev Econ Stud 2014;81:608-50.",
    "Bell and McCaffrey 2002": "Bell RM, McCaffrey DF. Bias reduction in standard errors for linear regression with "
    "multi-stage samples. Surv Methodol 2002;28:169-81.",
    "Bhatnagar et al. 2023": "Bhatnagar SR, Lu T, Lovato A, et al. A sparse additive model for high-dimensional "
    "interactions with an exposure variable. Comput Stat Data Anal 2023;179:107624.",
    "Chernozhukov et al. 2022": "Chernozhukov V, Cinelli C, Newey W, Sharma A, Syrgkanis V. Long story short: omitted "
    "variable bias in causal machine learning. NBER Working Paper 30302, 2022.",
    "Cheung 2007": "Cheung YB. A modified least-squares regression approach to the estimation of risk difference. Am J "
    "Epidemiol 2007;166:1337-44.",
    "Cinelli and Hazlett 2020": "Cinelli C, Hazlett C. Making sense of sensitivity: extending omitted variable bias. "
    "J R Stat Soc B 2020;82:39-67.",
    "Fine and Gray 1999": "Fine JP, Gray RJ. A proportional hazards model for the subdistribution of a competing risk. "
    "J Am Stat Assoc 1999;94:496-509.",
    "Firth's (1993)": "Firth D. Bias reduction of maximum likelihood estimates. Biometrika 1993;80:27-38.",
    "Friedman 1991": "Friedman JH. Multivariate adaptive regression splines. Ann Stat 1991;19:1-67.",
    "Grambsch and Therneau 1994": "Grambsch PM, Therneau TM. Proportional hazards tests and diagnostics based on "
    "weighted residuals. Biometrika 1994;81:515-26.",
    "Hainmueller 2012": "Hainmueller J. Entropy balancing for causal effects. Polit Anal 2012;20:25-46.",
    "Hausman 1978": "Hausman JA. Specification tests in econometrics. Econometrica 1978;46:1251-71.",
    "Hernán 2010": "Hernán MA. The hazards of hazard ratios. Epidemiology 2010;21:13-5.",
    "Holm 1979": "Holm S. A simple sequentially rejective multiple test procedure. Scand J Stat 1979;6:65-70.",
    "Imai et al. 2010": "Imai K, Keele L, Yamamoto T. Identification, inference and sensitivity analysis for causal "
    "mediation effects. Stat Sci 2010;25:51-71.",
    "Keil et al. 2020": "Keil AP, Buckley JP, O'Brien KM, et al. A quantile-based g-computation approach to addressing "
    "the effects of exposure mixtures. Environ Health Perspect 2020;128:047004.",
    "Keller 2014": "Keller MC. Gene × environment interaction studies have not properly controlled for potential "
    "confounders: the problem and the (simple) solution. Biol Psychiatry 2014;75:18-24.",
    "Kent et al. 2020": "Kent DM, Paulus JK, van Klaveren D, et al. The Predictive Approaches to Treatment effect "
    "Heterogeneity (PATH) statement. Ann Intern Med 2020;172:35-45.",
    "Liang and Zeger 1986": "Liang KY, Zeger SL. Longitudinal data analysis using generalized linear models. "
    "Biometrika 1986;73:13-22.",
    "Li et al. 2018": "Li F, Morgan KL, Zaslavsky AM. Balancing covariates via propensity score weighting. J Am Stat "
    "Assoc 2018;113:390-400.",
    "Liu and Xie 2020": "Liu Y, Xie J. Cauchy combination test: a powerful test with analytic p-value calculation "
    "under arbitrary dependency structures. J Am Stat Assoc 2020;115:393-402.",
    "Ma et al. 2025": "Ma Y, Zhao Y, Zhang JF, Bi W. Efficient and accurate framework for genome-wide "
    "gene-environment interaction analysis in large-scale biobanks. Nat Commun 2025;16:3064.",
    "Marra and Wood 2012": "Marra G, Wood SN. Coverage properties of confidence intervals for generalized additive "
    "model components. Scand J Stat 2012;39:53-74.",
    "Meinshausen et al. 2009": "Meinshausen N, Meier L, Bühlmann P. P-values for high-dimensional regression. "
    "J Am Stat Assoc 2009;104:1671-81.",
    "Newcombe (1998)": "Newcombe RG. Interval estimation for the difference between independent proportions: "
    "comparison of eleven methods. Stat Med 1998;17:873-90.",
    "Oster 2019": "Oster E. Unobservable selection and coefficient stability: theory and evidence. J Bus Econ Stat "
    "2019;37:187-204.",
    "Ozenne et al. 2020": "Ozenne BMH, Scheike TH, Stærk L, Gerds TA. On the estimation of average treatment effects "
    "with right-censored time to event outcome and competing risks. Biom J 2020;62:751-63.",
    "Peterson and Harrell 1990": "Peterson B, Harrell FE. Partial proportional odds models for ordinal response "
    "variables. Appl Stat 1990;39:205-17.",
    "Robins et al. 1995": "Robins JM, Rotnitzky A, Zhao LP. Analysis of semiparametric regression models for repeated "
    "outcomes in the presence of missing data. J Am Stat Assoc 1995;90:106-21.",
    "Royston et al. 2010": "Royston P, Sauerbrei W, Becher H. Modelling continuous exposures with a 'spike' at zero: a "
    "new procedure based on fractional polynomials. Stat Med 2010;29:1219-27.",
    "Rubin 1987": "Rubin DB. Multiple imputation for nonresponse in surveys. Wiley, 1987.",
    "Stephens 2017": "Stephens M. False discovery rates: a new deal. Biostatistics 2017;18:275-94.",
    "VanderWeele 2014": "VanderWeele TJ. A unification of mediation and interaction: a 4-way decomposition. "
    "Epidemiology 2014;25:749-61.",
    "VanderWeele and Ding 2017": "VanderWeele TJ, Ding P. Sensitivity analysis in observational research: introducing "
    "the E-value. Ann Intern Med 2017;167:268-74.",
    "Westerman et al. 2021": "Westerman KE, Pham DT, Hong L, et al. GEM: scalable and flexible gene-environment "
    "interaction analysis in millions of samples. Bioinformatics 2021;37:3514-20.",
    "White and Thompson 2005": "White IR, Thompson SG. Adjusting for partially missing baseline measurements in "
    "randomized trials. Stat Med 2005;24:993-1007.",
    "Wolbers et al. 2022": "Wolbers M, Noci A, Delmar P, et al. Standard and reference-based conditional mean "
    "imputation. Pharm Stat 2022;21:1246-57.",
    "Zou 2004": "Zou G. A modified Poisson regression approach to prospective studies with binary data. Am J Epidemiol "
    "2004;159:702-6.",
}


def references(text: str) -> list[str]:
    """Those that a text cites."""
    return [reference for citation, reference in REFERENCES.items() if citation in text]
