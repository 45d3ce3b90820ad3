#!lua flags=allow-oom
-- Frees `args.short_bytes`, and up to `args.spare_bytes` more: first large rejected inputs, then old evidence,
-- then old rejected inputs. At most `args.share` of the last two goes. Returns 0, and drops nothing, if that
-- would not be enough.
local function size_of(kind) return tonumber(redis.call('HGET', SIZES, kind) or 0) end

local large, large_bytes = {}, 0
for _, id in ipairs(redis.call('ZRANGE', key('dead', 'input'), 0, BATCH)) do
  local size = tonumber(redis.call('HGET', key('dead', 'letter', id), 'stored_bytes') or 0)
  if size > args.large_bytes then large[#large + 1], large_bytes = {id, size}, large_bytes + size end
end
local evidence, rejected = size_of('evidence'), size_of('input') - large_bytes
if large_bytes + args.share * (evidence + rejected) < args.short_bytes then return 0 end

local wanted = args.short_bytes + args.spare_bytes
for _, letter in ipairs(large) do
  if wanted <= args.spare_bytes then return 1 end
  drop_dead_letter(letter[1])
  count('dead_letters_evicted')
  wanted = wanted - letter[2]
end
if wanted <= args.spare_bytes then return 1 end
local of_evidence = math.min(wanted, args.share * evidence)
trim_evidence(evidence - of_evidence, math.huge)
wanted = wanted - of_evidence
if wanted > args.spare_bytes then trim_rejected_inputs(rejected - math.min(wanted, args.share * rejected)) end
return 1
