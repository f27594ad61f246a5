# An analysis that redoes only what changed: make -j
CAUSALREG ?= causalreg
DATA ?= ../sample_data
OUT ?= out

all: $(OUT)/evaluation.json $(OUT)/model.png

# Each CSV is read once, into a summary. Changing the model's options does not read it again.
$(OUT)/%.npz: $(DATA)/%.csv | $(OUT)
	$(CAUSALREG) summarize $< --target y -o $@

$(OUT)/model.json: $(OUT)/obs.npz $(OUT)/shifted.npz
	$(CAUSALREG) fit $^ --target y --strict --quiet -o $@

$(OUT)/model.png: $(OUT)/obs.npz $(OUT)/shifted.npz
	$(CAUSALREG) fit $^ --target y --quiet --plot $@ > /dev/null

# With --strict, test data outside the model's guarantee fail the build.
$(OUT)/evaluation.json: $(OUT)/model.json $(DATA)/test.csv
	$(CAUSALREG) evaluate $^ --strict -o $@

$(OUT):
	mkdir -p $@

.PHONY: all
