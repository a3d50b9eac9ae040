#!/bin/bash
#SBATCH --job-name=dkmc
#SBATCH --ntasks=64
#SBATCH --time=01:00:00
#SBATCH --mem-per-cpu=2048M
#SBATCH --signal=B:USR1@180

script=$(realpath "$0")
cd "$SLURM_SUBMIT_DIR" || exit 1
python=python
launcher=(mpiexec)
input=(input.yaml --set seed=1)
stop_after=3510  # seconds
ranks=${SLURM_NTASKS:-64}
part=${1:-1}  # An argument, which survives SBATCH_EXPORT=NONE.
export SLURM_EXPORT_ENV=ALL  # So that srun passes on the modules all the same.

field() { sed -n "2,\$s|.* $1=\([^ ]*\).*|\1|p" <<<"$shown" | head -n 1; }

# carry FLAG FIELD [OTHERWISE] gives the next part what scontrol shows for this one.
carry() {
    local value
    value=$(field "$2")
    value=${value:-$3}
    case $1=$value in --mem=0) ;; "$1=" | "$1=(null)" | "$1=0") return 1 ;; esac
    flags+=("$1=$value")
}

resubmit() {
    local shown comment flags=()
    shown=$(scontrol show job "$SLURM_JOB_ID" 2>/dev/null)
    carry --account Account "$SLURM_JOB_ACCOUNT"
    carry --partition Partition "$SLURM_JOB_PARTITION"
    carry --qos QOS "$SLURM_JOB_QOS"
    carry --reservation Reservation "$SLURM_JOB_RESERVATION"
    carry --job-name - "$SLURM_JOB_NAME"
    carry --ntasks NumTasks "$SLURM_NTASKS"
    carry --ntasks-per-node - "$SLURM_NTASKS_PER_NODE"
    carry --cpus-per-task - "$SLURM_CPUS_PER_TASK"
    if ! carry --mem-per-cpu MinMemoryCPU; then
        carry --mem MinMemoryNode "$SLURM_MEM_PER_NODE" && carry --nodes NumNodes
    fi
    carry --time TimeLimit
    carry --constraint Features
    carry --exclude ExcNodeList
    carry --licenses Licenses
    carry --nice Nice
    carry --mail-user MailUser && carry --mail-type MailType
    # Slurm 26.05 adds the field Exclusive, and then shows OverSubscribe=NO for shared nodes too.
    case $(field Exclusive)/$(field OverSubscribe) in
        NODE/* | /NO) flags+=(--exclusive) ;;
        USER/* | /USER) flags+=(--exclusive=user) ;;
        MCS/* | /MCS) flags+=(--exclusive=mcs) ;;
        TOPO/* | /TOPO) flags+=(--exclusive=topo) ;;
    esac
    comment=$(sed -n 's/^ *Comment=\(.*[^ ]\) *$/\1/p' <<<"$shown" | head -n 1)
    carry --comment - "$comment"
    sbatch "${flags[@]}" "$script" $((part + 1)) && return
    echo "warning: trying again without ${flags[*]}" >&2
    sbatch "$script" $((part + 1))
}

# USR1 warns that time is short. TERM is a cancellation, after which the job does not continue.
pid='' warned='' cancelled=''
trap 'warned=1; [ -z "$pid" ] || kill -USR1 "$pid"' USR1
trap 'cancelled=1; [ -z "$pid" ] || kill -USR1 "$pid"' TERM

# run RANKS OUTPUT [FLAG...] returns once OUTPUT is finished; otherwise it ends the script.
run() {
    local status=75 left=$((stop_after - SECONDS)) saved=$2.$$.status
    if [ -z "$warned$cancelled" ] && [ "$left" -gt 0 ]; then
        rm -f -- "$saved"
        "${launcher[@]}" -n "$1" "$python" -m dkmc_hpc run "${input[@]}" \
            -o "$2" "${@:3}" --resume --max-walltime "$left" --status-file="$saved" &
        pid=$!
        # A launcher can wait for ever on a host that is cut off.
        (
            while kill -0 "$pid" 2>/dev/null && [ ! -s "$saved" ]; do sleep 1; done
            for _ in {1..20}; do kill -0 "$pid" 2>/dev/null && sleep 1 || exit; done
            kill -KILL "$pid"
        ) >/dev/null 2>&1 &
        # A signal ends the wait, not the run.
        while :; do
            wait "$pid"
            status=$?
            if [ "$status" -le 128 ] || ! kill -0 "$pid" 2>/dev/null; then break; fi
        done
        pid=''
        # A launcher's status may be that of a rank which it killed, so the run's own comes first.
        if [ -s "$saved" ]; then
            status=$(<"$saved")
        elif [ "$status" -gt 128 ] && [[ -n $warned || $SECONDS -ge $stop_after ]]; then
            status=75  # It was killed as time ran out, and its last checkpoint is whole.
        fi
        rm -f -- "$saved"
    fi
    [ "$status" -eq 0 ] && return
    if [ "$status" -eq 75 ] && [ -z "$cancelled" ] && [ "$part" -lt 50 ]; then
        resubmit
        exit
    fi
    exit "$status"
}

results=()
for ((n = ranks; n >= 1; n /= 2)); do
    results+=(result"-on-$n.h5")
    run "$n" "${results[-1]}"
done
"$python" - "${results[@]}" <<'END'
import sys
import dkmc_hpc

runs = [dkmc_hpc.load_sweep(path)[0].provenance for path in reversed(sys.argv[1:])]
print("ranks,wall_seconds,efficiency")
for run in runs:
    efficiency = runs[0]["core_seconds"] / run["core_seconds"]
    print(f"{run['ranks']},{run['wall_seconds']:.1f},{efficiency:.3f}")
END
