#!/bin/bash
#SBATCH --job-name=dkmc
#SBATCH --ntasks=64
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@180

script=$(realpath "$0")
cd "$SLURM_SUBMIT_DIR" || exit 1
python=python
launcher=(mpiexec)
input=(input.yaml)
ranks=64
stop_after=3510  # seconds

# USR1 warns that time is short. TERM is a cancellation, after which the job does not continue.
pid='' warned='' cancelled=''
trap 'warned=1; [ -z "$pid" ] || kill -USR1 "$pid"' USR1
trap 'cancelled=1; [ -z "$pid" ] || kill -USR1 "$pid"' TERM

# run RANKS OUTPUT [FLAG...] returns once OUTPUT is finished; otherwise it ends the script.
run() {
    local status=75 part=${DKMC_PART:-1} left=$((stop_after - SECONDS))
    if [ -z "$warned$cancelled" ] && [ "$left" -gt 0 ]; then
        "${launcher[@]}" -n "$1" "$python" -m dkmc_hpc run "${input[@]}" -o "$2" "${@:3}" \
            --resume --max-walltime "$left" &
        pid=$!
        # A signal ends the wait, not the run.
        while :; do
            wait "$pid"
            status=$?
            if [ "$status" -le 128 ] || ! kill -0 "$pid" 2>/dev/null; then break; fi
        done
        pid=''
    fi
    [ "$status" -eq 0 ] && return
    if [ "$status" -eq 75 ] && [ -z "$cancelled" ] && [ "$part" -lt 50 ]; then
        DKMC_PART=$((part + 1)) sbatch "$script"
        exit
    fi
    exit "$status"
}

run "$ranks" result.h5
