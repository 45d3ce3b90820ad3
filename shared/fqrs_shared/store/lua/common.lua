-- Prepended to every script. ARGV[1] holds the named arguments as JSON; binary values follow it.
local args = cjson.decode(ARGV[1])
local clock = redis.call('TIME')
local now = clock[1] + clock[2] / 1e6

local WORKERS = 'workers'
local RESULTS = 'fqrs:results'
local SIZES = 'fqrs:sizes'
local QUEUES = {'live', 'backfill'}
-- Results out of a destination's line: those that it may have lost, and those that nobody subscribed to.
local PARKED_KINDS = {'owed', 'unheard'}
local MAX_CARTS = 1000
-- Bounds the work of one call, during which Redis serves nobody else.
local BATCH = 500
-- A backfill collects its results within moments; this is for one that was interrupted.
local BACKFILL_RESULT_S = 3600

local function key(...)
  return 'fqrs:' .. table.concat({...}, ':')
end

local function as_table(flat)
  local fields = {}
  for i = 1, #flat, 2 do fields[flat[i]] = flat[i + 1] end
  return fields
end

local function stream_id(seconds)
  return string.format('%d', math.max(0, seconds * 1000))
end

local function count(outcome)
  redis.call('HINCRBY', key('totals'), outcome, 1)
end

local function note_cart()
  if not args.announce or args.transport == 'replay' then return end
  if redis.call('ZADD', key('carts'), now, args.cart) == 1 then
    redis.call('ZREMRANGEBYRANK', key('carts'), 0, -MAX_CARTS - 1)
  end
end

-- Members: workers and gateways. One that has not renewed its lease loses what it holds.

local function renew_lease()
  redis.call('ZADD', key('leases'), now + args.lease_s, args.member)
end

local function is_alive(member)
  return tonumber(redis.call('ZSCORE', key('leases'), member) or 0) > now
end

-- What this member already holds (after a failure or a lost reply) but for `args.skip`, else what the
-- dead held, else new entries.
local function claim(stream, group, limit)
  local entries, skipped, skip = {}, {}, args.skip or {}
  local function adopt(entry)
    if #entries < limit then entries[#entries + 1] = redis.call('XCLAIM', stream, group, args.member, 0, entry)[1] end
  end
  for _, entry in ipairs(skip) do skipped[entry] = true end
  for _, held in ipairs(redis.call('XPENDING', stream, group, '-', '+', limit + #skip, args.member)) do
    if not skipped[held[1]] then adopt(held[1]) end
  end
  if #entries > 0 then return entries end
  for _, holder in ipairs(redis.call('XPENDING', stream, group)[4] or {}) do
    if holder[1] ~= args.member and not is_alive(holder[1]) then
      for _, held in ipairs(redis.call('XPENDING', stream, group, '-', '+', limit, holder[1])) do adopt(held[1]) end
    end
  end
  if #entries > 0 then return entries end
  local reply = redis.call('XREADGROUP', 'GROUP', group, args.member, 'COUNT', limit, 'STREAMS', stream, '>')
  return reply and reply[1][2] or {}
end

-- Jobs. The streams hold ids alone; `entry` in the job's hash says which stream entry is the current one.

local function retire_entry(queue, entry)
  redis.call('XACK', key('jobs', queue), WORKERS, entry)
  redis.call('XDEL', key('jobs', queue), entry)
end

local function open_queue(queue)
  if redis.call('EXISTS', key('jobs', queue)) == 0 then
    redis.call('XGROUP', 'CREATE', key('jobs', queue), WORKERS, '0', 'MKSTREAM')
  end
  return key('jobs', queue)
end

-- Failures that a worker reported, and workers that died with the job. Taking it again is neither.
local function failures_of(ecg_id)
  local failures = 0
  for _, field in ipairs(redis.call('HKEYS', key('job', ecg_id))) do
    local what, member = string.match(field, '^(%a+):(.*)')
    if what == 'failed' or (what == 'taken' and not is_alive(member)) then failures = failures + 1 end
  end
  return failures
end

local function take_job()
  for _, queue in ipairs(QUEUES) do
    local stream = open_queue(queue)
    local entry = claim(stream, WORKERS, 1)[1]
    while entry do
      local ecg_id = entry[2][2]
      if redis.call('EXISTS', key('job', ecg_id)) == 1 then
        renew_lease()
        redis.call('HSET', key('job', ecg_id), 'taken:' .. args.member, 1)
        return {ecg_id, tostring(now), failures_of(ecg_id), redis.call('HGETALL', key('job', ecg_id))}
      end
      retire_entry(queue, entry[1])
      entry = claim(stream, WORKERS, 1)[1]
    end
  end
  redis.call('DEL', key('doorbell'))
  return false
end

-- Evidence, oldest first.

local function drop_evidence(ecg_id)
  redis.call('HINCRBY', SIZES, 'evidence', string.format('%d', -redis.call('STRLEN', key('evidence', ecg_id))))
  redis.call('DEL', key('evidence', ecg_id))
  redis.call('ZREM', key('evidence'), ecg_id)
end

-- Evidence that has to give way is held apart for as long as the archive has yet to take it.
local function hold_for_archive(ecg_id, frame)
  if redis.call('HEXISTS', key('archive', 'owed'), ecg_id) == 0 then return end
  frame = frame or redis.call('GET', key('evidence', ecg_id))
  if frame then redis.call('HSET', key('archive', 'traces'), ecg_id, frame) end
end

local function trim_evidence(max_bytes, max_age_s)
  for _ = 1, BATCH do
    local oldest = redis.call('ZRANGE', key('evidence'), 0, 0, 'WITHSCORES')
    if #oldest == 0 then return redis.call('HDEL', SIZES, 'evidence') end
    local size = tonumber(redis.call('HGET', SIZES, 'evidence') or 0)
    if size <= max_bytes and tonumber(oldest[2]) > now - max_age_s then return end
    hold_for_archive(oldest[1])
    drop_evidence(oldest[1])
  end
end

local function keep_evidence(ecg_id, frame, policy)
  drop_evidence(ecg_id)
  if #frame > policy.evidence_bytes then return hold_for_archive(ecg_id, frame) end
  -- The newest stays the last to go, also after a step back of the clock.
  local newest = tonumber(redis.call('ZRANGE', key('evidence'), -1, -1, 'WITHSCORES')[2]) or 0
  redis.call('SET', key('evidence', ecg_id), frame)
  redis.call('ZADD', key('evidence'), math.max(now, newest + 1e-4), ecg_id)
  redis.call('HINCRBY', SIZES, 'evidence', #frame)
  trim_evidence(policy.evidence_bytes, policy.evidence_s)
end

-- Results. `about` says where the ECG came from; `args.indexes` names the lists that should find it.

local function add_to_index(name, keep_s)
  redis.call('ZREMRANGEBYSCORE', key('index', name), '-inf', now - keep_s)
  redis.call('ZADD', key('index', name), now, args.ecg_id)
  redis.call('PEXPIRE', key('index', name), math.ceil(keep_s * 1000))
end

-- Differs once the ECG's result or job has changed.
local function state_of(ecg_id)
  return (redis.call('HGET', key('result', ecg_id), 'scored_at') or '') .. '|' ..
    (redis.call('HGET', key('job', ecg_id), 'entry') or '')
end

local function store_result(frame, about, policy)
  local result = key('result', args.ecg_id)
  local keep_s = about.backfill and math.min(BACKFILL_RESULT_S, policy.result_s) or policy.result_s
  redis.call('HSET', result, 'result', frame, 'scored_at', now, 'transport', about.transport,
    'cart', about.cart, 'announced', about.announce and 1 or 0, 'backfill', about.backfill and 1 or 0)
  redis.call('PEXPIRE', result, math.ceil(keep_s * 1000))
  if not about.backfill then
    redis.call('ZREM', key('index', 'review'), args.ecg_id)
    for _, name in ipairs(args.indexes) do add_to_index(name, keep_s) end
  end
  if about.announce then
    local entry = redis.call('XADD', RESULTS, '*', 'ecg_id', args.ecg_id, 'result', frame,
      'received_at', about.received_at, 'scored_at', now, 'transport', about.transport, 'cart', about.cart)
    if redis.call('HEXISTS', key('destination', 'archive'), 'holds_traces') == 1 then
      redis.call('HSET', key('archive', 'owed'), args.ecg_id, entry)
    end
  elseif not about.backfill then
    add_to_index('unannounced', keep_s)
  end
end

local function is_announced(ecg_id)
  return redis.call('HGET', key('result', ecg_id), 'announced') == '1'
end

local function destinations()
  local groups = {}
  if redis.call('EXISTS', RESULTS) == 1 then
    for i, group in ipairs(redis.call('XINFO', 'GROUPS', RESULTS)) do groups[i] = as_table(group) end
  end
  return groups
end

-- The oldest result that a destination has not acknowledged.
local function first_owed(group)
  if group.pending > 0 then return redis.call('XPENDING', RESULTS, group.name)[2] end
  local entry = redis.call('XRANGE', RESULTS, '(' .. group['last-delivered-id'], '+', 'COUNT', 1)[1]
  return entry and entry[1]
end

local function sortable(entry)
  local ms, sequence = string.match(entry, '(%d+)-(%d+)')
  return string.format('%020d-%020d', ms, sequence)
end

-- A result leaves the stream once every destination has acknowledged it.
local function trim_results()
  local groups, oldest = destinations(), nil
  if #groups == 0 then return end
  for _, group in ipairs(groups) do
    local owed = first_owed(group)
    if owed and (not oldest or sortable(owed) < sortable(oldest)) then oldest = owed end
  end
  if oldest then return redis.call('XTRIM', RESULTS, 'MINID', oldest) end
  redis.call('XTRIM', RESULTS, 'MAXLEN', 0)
end

-- A result that was owed has outlasted its retention, which now applies again.
local function unpark(parked, ecg_id, policy)
  redis.call('ZREM', parked, ecg_id)
  local scored_at = redis.call('HGET', key('result', ecg_id), 'scored_at')
  if scored_at then
    local left_s = math.max(scored_at + policy.result_s - now, math.min(3600, policy.result_s))
    redis.call('PEXPIRE', key('result', ecg_id), math.ceil(left_s * 1000), 'NX')
  end
end

-- Dead letters.

local function drop_dead_letter(id)
  local kind, size = unpack(redis.call('HMGET', key('dead', 'letter', id), 'kind', 'stored_bytes'))
  redis.call('ZREM', key('dead', 'all'), id)
  if not kind then return 0 end
  redis.call('HINCRBY', SIZES, kind, string.format('%d', -size))
  redis.call('ZREM', key('dead', kind), id)
  return redis.call('DEL', key('dead', 'letter', id))
end

local function trim_rejected_inputs(max_bytes, keep_newest)
  for _, id in ipairs(redis.call('ZRANGE', key('dead', 'input'), 0, BATCH)) do
    if id == keep_newest or tonumber(redis.call('HGET', SIZES, 'input') or 0) <= max_bytes then return end
    drop_dead_letter(id)
    count('dead_letters_evicted')
  end
end

-- `args.letter` describes it. Returns whether the same letter was there already.
local function store_dead_letter(payload)
  local letter = args.letter
  local repeated = drop_dead_letter(letter.id) == 1
  redis.call('HSET', key('dead', 'letter', letter.id), 'kind', letter.kind, 'at', now,
    'about', letter.about, 'payload', payload, 'stored_bytes', #payload + #letter.about)
  redis.call('HINCRBY', SIZES, letter.kind, #payload + #letter.about)
  redis.call('ZADD', key('dead', 'all'), now, letter.id)
  redis.call('ZADD', key('dead', letter.kind), now, letter.id)
  return repeated
end

local function audit(action, subject)
  redis.call('XADD', key('audit'), '*', 'actor', args.actor, 'action', action, 'subject', subject)
end
