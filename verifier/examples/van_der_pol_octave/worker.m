% safeset starts this script, and tells it through the environment where to ask for work.
safeset_worker(@van_der_pol);
